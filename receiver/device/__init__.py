"""What makes fixes into a device: pacing, backup memory, and a module for each make."""
