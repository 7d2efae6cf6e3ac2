"""What every layer may use: units, files, validation, pages and OPC UA credentials."""
