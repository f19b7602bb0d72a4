"""The immutable record of which readings, snapshots and the controllers' states are made."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self, dataclass_transform

from msgspec import Struct, structs
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema


@dataclass_transform(frozen_default=True)
class Frozen(Struct, frozen=True, gc=False):
    """Like a named tuple, but six times as quick to make. A scan makes dozens of them."""

    if TYPE_CHECKING:

        def _replace(self, **changes: Any) -> Self: ...
    else:
        _replace = Struct.__replace__

    def __iter__(self) -> Iterator[Any]:
        return iter(structs.astuple(self))

    # Users' controllers were written when `Snapshot` and `Outcome` were named tuples.
    def __getitem__(self, index: Any) -> Any:
        return structs.astuple(self)[index]

    def _asdict(self) -> dict[str, Any]:
        return structs.asdict(self)

    @classmethod
    def __get_pydantic_core_schema__(
        cls, _: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        """It is saved by field name. Release 0.1.0 saved lists, which are read by position."""
        by_name = core_schema.typed_dict_schema(
            {
                each.name: core_schema.typed_dict_field(
                    handler.generate_schema(each.type), required=each.required
                )
                for each in structs.fields(cls)
            }
        )

        def load(data: Any, validate: core_schema.ValidatorFunctionWrapHandler) -> Frozen:
            if isinstance(data, list):
                data = dict(zip(cls.__struct_fields__, data, strict=False))
            return cls(**validate(data))

        dump = core_schema.plain_serializer_function_ser_schema(
            structs.asdict, return_schema=by_name
        )
        return core_schema.no_info_wrap_validator_function(load, by_name, serialization=dump)
