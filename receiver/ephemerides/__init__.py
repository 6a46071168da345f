"""Which ephemeris holds, and each satellite's position and clock from it. It knows nothing of the solver."""
