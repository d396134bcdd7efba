"""The HTTP service, the file readers, the web pages and the command line."""
