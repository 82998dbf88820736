"""What the import routes take and give."""

from pydantic import Field

from trialdraw.files.columns import Uploaded, UploadOptions
from trialdraw.validation import Line


class HistoryOptions(UploadOptions):
    source: Line | None = Field(None, description="The system that it comes from, for the audit trail.")
    list_is_unused: bool = Field(
        False, description="For the method `list`: the list here holds only the rows that the history did not use."
    )


class OutcomeFileOptions(UploadOptions):
    reason: Line | None = Field(None, description="For each change that needs one, and has none in its row.")


class Imported(Uploaded):
    added: int
    changed: int = Field(description="What the file repeats is neither added nor changed.")
