"""These names are in `tieline_area.api.notices`."""

from tieline_area.api.notices import misfit_notices as misfit_notices
from tieline_area.api.notices import overridden_notices as overridden_notices
from tieline_area.api.notices import with_present_forecast as with_present_forecast
