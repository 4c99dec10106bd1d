"""Secrets in the notes that one attempt leaves for the next."""

from stockpot.secrets.custody import Custody
from stockpot.secrets.sealing import letters_in
from stockpot.values import Json


class NotingCustody(Custody):
    def reopened(self, notes: dict[str, Json]) -> dict[str, Json]:
        """What an earlier attempt at this call gave to `seal`, as it was.

        No host is asked about: that attempt held these texts in the open, and `seal` let no other reference through.
        """
        if not (self._sealer and (letters := letters_in(notes))):
            return notes
        self._given |= {each: self._sealer.open(each) for each in letters}
        learned: dict[str, str] = {}
        opened: dict[str, Json] = self._replaced(notes, lambda _: True, learned)
        self._learn(learned)
        return opened
