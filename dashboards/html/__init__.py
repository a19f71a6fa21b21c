"""Pages as single HTML files, which need no server."""
