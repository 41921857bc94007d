"""A file for each time-stepping scheme, and the `System` that they are written against."""
