"""One file for each format. `.._format` says what it must offer."""
