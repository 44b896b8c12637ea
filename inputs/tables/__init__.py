"""The one way in for users' tables: from a file or an object to headed columns."""
