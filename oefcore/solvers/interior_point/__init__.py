"""Our own two interior-point methods, and their linear algebra."""
