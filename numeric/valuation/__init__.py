"""Value a study: join its contracts to its interest model."""
