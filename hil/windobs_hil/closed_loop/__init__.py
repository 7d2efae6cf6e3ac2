"""The estimate acts on the turbine: the plant's supervisor starts and stops it by the estimate.

plant -> sensors -> (PLC -> service -> write-back, or the observer alone) -> supervisor -> plant
"""
