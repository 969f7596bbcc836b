"""A form that carries a whole document, or files. It is multipart, and as large as the API's documents."""

from email.message import Message
from typing import NamedTuple

from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File

from app.console.fields import Fields
from app.errors import InvalidRequest, TooLarge
from app.policy import limits

DOCUMENT_FIELD = "document"

_MOST_PARTS = 1000
_OTHER_FIELD_BYTES = 4096
_CHUNK = 256 * 1024


class Upload(NamedTuple):
    field: str
    name: str
    content: bytes


class DocumentForm(Fields):
    def __init__(self, body: bytes, content_type: str) -> None:
        super().__init__()
        self._uploads: list[Upload] = []
        self._parts, self._ended = 0, False
        header = Message()
        header["Content-Type"] = content_type
        try:
            parser = FormParser(
                "multipart/form-data",
                self._add_field,
                self._add_file,
                self._end,
                header.get_boundary(),
                config={"MAX_MEMORY_FILE_SIZE": limits.DOCUMENT_BYTES},
            )
            for start in range(0, len(body), _CHUNK):
                parser.write(body[start : start + _CHUNK])
        except (FormParserError, ValueError):
            raise InvalidRequest("the form is damaged, or is not UTF-8; send it again") from None
        if not self._ended:
            raise InvalidRequest("the form was cut short; send it again")
        self._last = dict(self.pairs)

    def _end(self) -> None:
        self._ended = True

    def _count(self) -> None:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise InvalidRequest(f"the form has more than {_MOST_PARTS:,} fields and files")

    def _add_field(self, field: Field) -> None:
        self._count()
        name, value = (field.field_name or b"").decode(), field.value or b""
        if name != DOCUMENT_FIELD and (len(value) > _OTHER_FIELD_BYTES or b"\0" in value):
            raise InvalidRequest(f"a field has more than {_OTHER_FIELD_BYTES:,} bytes, or a NUL character")
        self.pairs.append((name, value.decode()))

    def _add_file(self, file: File) -> None:
        self._count()
        # A file input that was left empty is sent with no name.
        if file.file_name:
            file.file_object.seek(0)
            field, name = ((text or b"").decode(errors="replace") for text in (file.field_name, file.file_name))
            self._uploads.append(Upload(field, name, file.file_object.read()))

    def files(self, field: str) -> list[Upload]:
        return [upload for upload in self._uploads if upload.field == field]


def read(body: bytes, content_type: str) -> Fields:
    if content_type.lower().startswith("multipart/form-data"):
        return DocumentForm(body, content_type)
    if len(body) > limits.REQUEST_BYTES:
        raise TooLarge("a form of more than 1 MiB must be multipart")
    return Fields(body)
