"""One reader for each format of table, behind the protocol in `reader`."""
