"""`windobs check`: capture a few seconds of every device, and say what looks wrong."""
