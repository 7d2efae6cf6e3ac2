"""The OPC UA server. asyncua does the channel, the cryptography and the standard address space."""
