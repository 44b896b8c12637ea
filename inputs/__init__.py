"""Study files, and the readers of users' tables."""
