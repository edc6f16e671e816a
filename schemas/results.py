"""Released here; it lives in `boresight.results`."""

from boresight.results import BiasRow, CatalogReceipt, Counts, EventRow, Receipt, Rejection, Status, TrackRow
