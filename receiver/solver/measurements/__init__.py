"""The first stage: signals are chosen, cycle slips found, and pseudoranges smoothed by the carrier."""
