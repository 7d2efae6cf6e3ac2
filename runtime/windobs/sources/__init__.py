"""Field devices: from registers and nodes to samples in SI. No physics here."""
