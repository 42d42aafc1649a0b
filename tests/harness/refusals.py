"""What a call or a request was refused with."""

import pytest

from tieline_core.errors import InputError


def refusal(function, *arguments, kind=InputError, **options):
    with pytest.raises(kind) as caught:
        function(*arguments, **options)
    return caught.value


def error_of(response):
    return response.status_code, response.json()["error"]["code"]
