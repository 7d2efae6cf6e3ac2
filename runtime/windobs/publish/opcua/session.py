"""Who may open a session, and how much one request may ask."""

import hmac
from collections.abc import Mapping, Sized
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, ViewService
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager
from asyncua.ua import ua_binary
from pydantic import SecretStr

MAX_OPERATIONS = 200
MAX_REFERENCES = 1000
MAX_PATH_LENGTH = 10


class Readers(UserManager):
    """Every user is a plain reader, whatever the name. With no users, no login is needed."""

    def __init__(self, passwords: Mapping[str, SecretStr]) -> None:
        self._passwords = passwords

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._passwords:
            known = self._passwords.get(username or "")
            expected = known.get_secret_value().encode() if known else b""
            if not hmac.compare_digest(expected, (password or "").encode()) or not known:
                return None
        return User(role=UserRole.User)


class Session(InternalSession):
    """All clients share one thread, so no request may keep it for long."""

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _limit(params.NodesToRead, MAX_OPERATIONS)
        return self.iserver.attribute_service.read(params)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        _limit(params.NodesToBrowse, MAX_OPERATIONS)
        return self.iserver.view_service.browse(params)

    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        _limit(params, MAX_OPERATIONS)
        for path in params:
            _limit(path.RelativePath.Elements, MAX_PATH_LENGTH)
        return self.iserver.view_service.translate_browsepaths_to_nodeids(params)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        _limit(params.ItemsToCreate, MAX_OPERATIONS)
        return await self.subscription_service.create_monitored_items(params)

    def _start_timeout_watchdog(self) -> None:
        """Not needed: the listener drops the connection when the session times out."""


class Views(ViewService):
    """Browsing, with a bound on the references that one request may visit."""

    def __init__(self, space: AddressSpace) -> None:
        super().__init__(space)
        self._budget = 0.0
        self._subtypes: dict[ua.NodeId, frozenset[ua.NodeId]] = {}

    def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        self._budget = MAX_REFERENCES
        return super().browse(params)

    def translate_browsepaths_to_nodeids(
        self, browsepaths: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        self._budget = 20 * MAX_REFERENCES  # Comparing a name costs far less than sending it.
        return super().translate_browsepaths_to_nodeids(browsepaths)

    def _is_suitable_ref(self, desc: ua.BrowseDescription, ref: ua.ReferenceDescription) -> bool:
        suitable = super()._is_suitable_ref(desc, ref)
        self._spend(1 if suitable else 0.1)
        return suitable

    def _find_elements_in_node(
        self, el: ua.RelativePathElement, nodeid: ua.NodeId
    ) -> list[ua.NodeId]:
        self._spend(len(self._aspace[nodeid].references))
        return super()._find_elements_in_node(el, nodeid)

    def _get_sub_ref(self, ref: ua.NodeId) -> Any:
        if ref not in self._subtypes and ref in self._aspace:
            self._subtypes[ref] = frozenset(super()._get_sub_ref(ref))
        return self._subtypes.get(ref, ())

    def _spend(self, references: float) -> None:
        self._budget -= references
        if self._budget < 0:
            raise ServiceError(ua.StatusCodes.BadResponseTooLarge)


@cache
def guard_the_decoder() -> None:
    """Stop asyncua's decoder from building the huge arrays that a few bytes can announce.

    Null elements take no bytes, and dimensions are padded. No request that we serve has either.
    """
    unpack = ua_binary.unpack_uatype_array

    def checked(vtype: ua.VariantType, data: Any) -> list[Any] | None:
        if vtype == ua.VariantType.Null:
            raise ua.UaError("an array of nulls")
        return unpack(vtype, data)

    def no_matrix(flat: list[Any], dims: list[int]) -> list[Any]:
        if len(dims) > 1:
            raise ua.UaError("an array of several dimensions")
        return flat

    ua_binary.unpack_uatype_array, ua_binary._reshape = checked, no_matrix


def _limit(operations: Sized | None, limit: int) -> None:
    if not operations:
        raise ServiceError(ua.StatusCodes.BadNothingToDo)
    if len(operations) > limit:
        raise ServiceError(ua.StatusCodes.BadTooManyOperations)
