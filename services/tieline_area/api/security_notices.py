"""These names are in `tieline_area.api.notices`."""

from tieline_area.api.notices import interface_notices as interface_notices
from tieline_area.api.notices import list_notices as list_notices
from tieline_area.api.notices import rating_notices as rating_notices
from tieline_area.api.notices import with_present_list as with_present_list
