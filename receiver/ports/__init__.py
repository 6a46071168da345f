"""Where bytes go: files, pseudo-terminals, TCP, UDP, serial lines and the UART. They know no format."""
