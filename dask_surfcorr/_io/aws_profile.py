"""The keys, region and endpoint in the AWS command line's own files. obstore reads neither."""

import configparser
import os
from pathlib import Path

from dask_surfcorr.errors import InputError

_KEYS = {
    "aws_access_key_id": "access_key_id",
    "aws_secret_access_key": "secret_access_key",
    "aws_session_token": "session_token",
}
# Each setting, with the variables of the environment that go before it.
_SETTINGS = {
    "region": ("region", "AWS_REGION", "AWS_DEFAULT_REGION"),
    "endpoint_url": ("endpoint", "AWS_ENDPOINT_URL", "AWS_ENDPOINT", "AWS_ENDPOINT_URL_S3"),
}
_OTHER_SIGN_INS = ("role_arn", "sso_session", "sso_start_url", "credential_process")
_CREDENTIALS_IN_ENVIRONMENT = ("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE")


def profile_options(given: str | None, needs_keys: bool) -> dict[str, str]:
    """obstore's options from the given profile, else from AWS_PROFILE's, else the default's."""
    if not given and any(map(os.environ.get, _CREDENTIALS_IN_ENVIRONMENT)):
        needs_keys = False
    name = given or os.environ.get("AWS_PROFILE") or "default"
    if not (given or needs_keys or "AWS_PROFILE" in os.environ):
        return {}  # the default profile is about another account
    stated = _section("AWS_CONFIG_FILE", "config", name, f"profile {name}")
    stated |= _section("AWS_SHARED_CREDENTIALS_FILE", "credentials", name)
    if not stated and (given or (needs_keys and name != "default")):
        raise InputError(
            f"The AWS profile {name!r} is in neither ~/.aws/credentials nor ~/.aws/config. "
            "Check its name, on every machine that reads the data."
        )
    options = {
        ours: stated[theirs]
        for theirs, (ours, *variables) in _SETTINGS.items()
        if stated.get(theirs) and not any(map(os.environ.get, variables))
    }
    if not needs_keys:
        return options
    if way := next((key for key in _OTHER_SIGN_INS if key in stated), None):
        raise InputError(
            f"The AWS profile {name!r} signs in by {way}, and only a profile's stored keys are "
            "read. Give its temporary keys as key, secret and token in storage_options."
        )
    return options | {ours: stated[theirs] for theirs, ours in _KEYS.items() if theirs in stated}


def _section(variable: str, default: str, *titles: str) -> dict[str, str]:
    path = Path(os.environ.get(variable) or f"~/.aws/{default}").expanduser()
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        parser.read(path, encoding="utf-8-sig")
    except (configparser.Error, UnicodeError):
        pass
    else:
        return {key: x for title in titles if title in parser for key, x in parser[title].items()}
    # Outside the handler, because the parser's message quotes the line, which may hold a key.
    raise InputError(f"{path} is not a list of [profiles] with lines of name = value. Correct it.")
