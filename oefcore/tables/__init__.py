"""Tables, their columns and their parsing. Nothing here knows any kind of element."""
