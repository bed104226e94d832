"""PSS/E's text files."""
