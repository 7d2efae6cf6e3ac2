"""The OPC UA server. asyncua does the codec, the cryptography and the standard address space.

server -> channel -> services -> session -> attributes, views, subscription_service
"""
