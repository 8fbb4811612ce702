"""Work on a finite input, such as files or a data frame: reports, and methods for analysts."""
