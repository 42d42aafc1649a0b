"""These names are in `tieline_service.store.backup`."""

from tieline_service.store.backup import give_to_owner_of as give_to_owner_of
from tieline_service.store.backup import put_in_place as put_in_place
from tieline_service.store.backup import staging_in as staging_in
