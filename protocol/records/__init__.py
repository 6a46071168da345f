"""What all formats share: systems and signals, measurements, navigation records and fixes."""
