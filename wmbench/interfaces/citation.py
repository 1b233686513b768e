"""The paper that a scheme or an attack comes from."""

from pydantic import BaseModel, ConfigDict

from wmbench.interfaces.plugin import declared


class Citation(BaseModel):
    """The paper that a plugin comes from, for which `wmbench cite` prints BibTeX.

    Declare it in the plugin's class as `cites = wmbench.Citation(title=..., ...)`. A subclass does
    not inherit the citation. Only the title is required. Write all fields as plain text, since
    wmbench escapes them for LaTeX.

    Attributes:
        title: The paper's title.
        authors: Each as "Family" or "Family, Given". A last "others" stands for et al.
        year: The year of publication.
        venue: The conference, such as "ICML".
        url: The paper's web address.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    title: str
    authors: tuple[str, ...] = ()
    year: int | None = None
    venue: str | None = None
    url: str | None = None


def citation_of(plugin: type) -> Citation | None:
    return declared(plugin, "cites", Citation)
