"""The hardware-in-the-loop rig: PLC, service and subscriber as separate processes.

program -> chain (three processes) -> capture -> evaluation -> summary and result files
"""
