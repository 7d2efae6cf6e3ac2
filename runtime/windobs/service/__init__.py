"""The live service: its loop, clock, recorder and ties to the operating system."""
