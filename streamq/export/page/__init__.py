"""The HTML report page. The same views are served live or written to a file."""
