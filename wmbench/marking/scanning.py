"""Reading a batch of texts under several keys, with one pass of any model for all of them."""

from collections.abc import Sequence

from wmbench.documents.bodies import Body
from wmbench.errors import InputError
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.document import Document
from wmbench.marking.examining import Examiner, Settings
from wmbench.marking.forms import forms_of
from wmbench.marking.search import Track
from wmbench.marking.users import Users
from wmbench.marking.verdict import Verdict, under_all_keys


class Scanner:
    """Traces any number of texts under the given keys' schemes, with an optional list of users."""

    def __init__(
        self,
        schemes: Sequence[Scheme],
        users: Users | None = None,
        settings: Settings | None = None,
    ) -> None:
        self._settings = settings = settings or Settings()
        self._examiners = [
            Examiner(
                it, users.within(it.bits) if users and it.bits else None, settings, len(schemes)
            )
            for it in schemes
        ]

    @property
    def prefers_batches(self) -> bool:
        return any(examiner.reads_ahead for examiner in self._examiners)

    def scan(self, bodies: Sequence[Body], track: Track = iter) -> list[Verdict | InputError]:
        """Look for watermarks.

        Args:
            bodies: The texts. They are all held at once, so a batch should be small.
            track: Wraps the steps of a long search, to show progress.

        Returns:
            Each text's verdict, or why the text is refused. A text that was written without the
            keys counts as marked with a chance of at most α. An error that would befall every
            text, such as a model that does not load, is raised.
        """
        results: dict[int, Verdict | InputError] = {}
        texts: dict[int, list[list[Document]]] = {}
        for number, body in enumerate(bodies):
            try:
                texts[number] = self._documents(body)
            except InputError as error:
                results[number] = error
        try:
            by_key = [
                _read_batch(examiner, [text[key] for text in texts.values()], track)
                for key, examiner in enumerate(self._examiners)
            ]
        finally:
            for examiner in self._examiners:
                examiner.read_ahead([], [])
        for number, *found in zip(texts, *by_key, strict=True):
            errors = [it for it in found if isinstance(it, InputError)]
            results[number] = errors[0] if errors else under_all_keys(found)
        return [results[number] for number in range(len(bodies))]

    def _documents(self, body: Body) -> list[list[Document]]:
        """The text's forms for each key. Keys with one tokenizer share them."""
        forms = forms_of(body, self._settings.clean)
        tokenizers = [examiner.scheme.bench.tokenizer for examiner in self._examiners]
        shared = {it: [Document(form, it) for form in forms] for it in dict.fromkeys(tokenizers)}
        return [shared[tokenizer] for tokenizer in tokenizers]


def _read_batch(
    examiner: Examiner, texts: list[list[Document]], track: Track
) -> list[Verdict | InputError]:
    """Get one key's verdicts on several texts, each of which is given as a list of its forms.

    Half of all edited prose has curled quotes. To save a second pass of the model over such a text,
    its form with straight quotes is first prepared approximately. That form is read exactly only if
    it may be marked.
    """

    def verdict(documents: list[Document], paid: int) -> Verdict | InputError:
        try:
            return examiner.verdict(documents, paid, track)
        except InputError as error:
            return error

    rough = [[it for it in text if it.form.curled and examiner.screens] for text in texts]
    exact = [[it for it in text if it not in own] for text, own in zip(texts, rough, strict=True)]
    examiner.read_ahead(texts=exact, variants=rough)
    results, postponed = {}, []
    for number, text in enumerate(texts):
        if any(examiner.may_be_marked(it, exact[number], track) for it in rough[number]):
            postponed.append(number)
        else:
            results[number] = verdict(exact[number], len(text))
    if postponed:
        examiner.read_ahead([texts[number] for number in postponed], [])
    results |= {number: verdict(texts[number], len(texts[number])) for number in postponed}
    return [results[number] for number in range(len(texts))]
