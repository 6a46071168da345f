"""What comes before and between formats: text encodings, sniffing, framing, checksums and the tally of losses."""
