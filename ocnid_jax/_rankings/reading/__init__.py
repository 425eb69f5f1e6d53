"""Tables and files of results, read into rows."""
