"""Where bytes come from: sources, unpacking, and reading ahead."""
