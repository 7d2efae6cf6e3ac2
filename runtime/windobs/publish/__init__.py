"""The output side of the service: OPC UA, Modbus and HTTP servers in a process of their own.

loop -> supervisor -> handover (a pipe) -> process: feed -> opcua, modbus, web
"""

from windobs.publish.config import PublishConfig
from windobs.publish.supervisor import Publishers

__all__ = ["PublishConfig", "Publishers"]
