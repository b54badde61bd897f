"""Builds an obstore client from a URL and from options in fsspec's or obstore's spelling."""

import base64
import json
import os
import re
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

from dask_surfcorr._io.faults import importing
from dask_surfcorr.errors import InputError

_SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "http": "http", "https": "https"}
_FSSPEC_NAMES = {
    "key": "access_key_id",
    "username": "access_key_id",
    "secret": "secret_access_key",
    "password": "secret_access_key",
    "token": "session_token",
    "anon": "skip_signature",
    "endpoint_url": "endpoint",
    "region_name": "region",
    "requester_pays": "request_payer",
}
# These tune fsspec's own caches and pools, and have no bearing on what is read.
_FSSPEC_TUNING = {"asynchronous", "skip_instance_cache", "use_listings_cache", "config_kwargs"}
_FSSPEC_TUNING |= {"default_block_size", "default_cache_type", "default_fill_cache", "project"}
_CLIENT_SETTINGS = {"allow_http", "allow_invalid_certificates", "user_agent", "http1_only"}
_CLIENT_SETTINGS |= {"timeout", "connect_timeout", "read_timeout", "pool_idle_timeout"}
_CLIENT_SETTINGS |= {"proxy_url", "proxy_ca_certificate", "proxy_excludes"}
# boto3 renews temporary keys 10 minutes before they expire, so obstore must ask more often.
_KEYS_KEPT = timedelta(minutes=9)
# Brief, since a run retries for longer, and a wrong address should fail soon.
_RETRIES = {"max_retries": 2, "retry_timeout": timedelta(seconds=30)}
# A secret may hold a slash, so the userinfo reaches to the last @, unless host:port/ comes first.
_USERINFO = re.compile(r"([^/?]*|[^/?:\[]*:(?!\d+/).*)@")


class Address(NamedTuple):
    scheme: str
    host: str  # or bucket
    userinfo: str
    query: str
    path: str = ""  # on a web server, as it was written

    def base_of(self, key: str) -> tuple["Address", str]:
        """The longest start of the written path that leads to a key, and the rest of the key.

        A server may tell %2F from /, or a final slash from none, so what was written is sent.
        """
        written, wanted = [step for step in self.path.split("/") if step], key.split("/")
        steps = list(map(_decoded, written))
        if steps == wanted:
            return self, ""
        shared = max(n for n in range(len(steps) + 1) if steps[:n] == wanted[:n])
        return self._replace(path="/".join(written[:shared])), "/".join(wanted[shared:])


def _decoded(step: str) -> str:
    return unquote(step).replace("/", "%2F")


def split_url(url: str) -> tuple[Address, str]:
    """The address, and the key below it."""
    scheme, rest = url.split("://", 1)
    if scheme.lower() not in _SCHEMES:
        shown = scheme if re.fullmatch(r"[\w+:.-]{1,30}", scheme) else "this"
        raise InputError(f"{shown}:// URLs are not read. Give s3://, gs://, https:// or a path.")
    scheme = _SCHEMES[scheme.lower()]
    userinfo = _USERINFO.match(rest)
    rest = rest[userinfo.end() :] if userinfo else rest
    if scheme.startswith("http"):
        rest, _, query = rest.partition("#")[0].partition("?")
        host, _, path = rest.partition("/")
        key = "/".join(_decoded(step) for step in path.split("/") if step)
        return Address(scheme, host, userinfo[1] if userinfo else "", query, path), key
    if re.search(r"\?.*=", rest):
        raise InputError(f"An {scheme}:// URL takes no query. Give those in storage_options.")
    host, _, key = rest.partition("/")
    return Address(scheme, host, userinfo[1] if userinfo else "", ""), key.strip("/")


def make_store(address: Address, options: dict[str, Any]) -> Any:
    with importing("obstore", f"Reading {address.scheme}:// URLs", "cloud"):
        from obstore import store
    try:
        return _make_store(store, address, options)
    except InputError:
        raise
    except Exception as error:
        unknown = re.search(r"key: '([\w.-]+)' is not valid|argument '(\w+)'", str(error))
    # Outside the handler, because obstore's own message may quote a value.
    cause = f"The storage option {unknown[1] or unknown[2]!r} is not known" if unknown else None
    raise InputError(
        f"{cause or 'The URL, or a value in storage_options, is not valid'} for "
        f"{address.scheme}://{address.host}. Give options such as key, secret, token, anon, "
        "endpoint_url, region or headers, or obstore's own."
    )


def _make_store(stores: Any, address: Address, options: dict[str, Any]) -> Any:
    nested = ("client_kwargs", "config")
    flat = {key: value for group in nested for key, value in (options.get(group) or {}).items()}
    flat |= {key: value for key, value in options.items() if key not in nested}
    flat = {k.lower(): v for k, v in flat.items() if v is not None and k not in _FSSPEC_TUNING}
    # Any client_options hide all of those in the environment from obstore.
    prefix = {"s3": "AWS_", "gs": "GOOGLE_"}.get(address.scheme)
    variables = {key: f"{prefix}{key.upper()}" for key in _CLIENT_SETTINGS if prefix}
    client: dict[str, Any] = {"timeout": "120s"}
    client |= {key: os.environ[name] for key, name in variables.items() if name in os.environ}
    client |= flat.pop("client_options", {})
    common = {"client_options": client, "retry_config": flat.pop("retry_config", _RETRIES)}
    if "allow_http" in flat:
        client["allow_http"] = flat.pop("allow_http")
    user, _, password = map(unquote, address.userinfo.partition(":"))
    if address.scheme.startswith("http"):
        headers = {**client.get("default_headers", {}), **flat.pop("headers", {})}
        if user or password:
            pair = base64.b64encode(f"{user}:{password}".encode()).decode()
            headers["Authorization"] = f"Basic {pair}"
        client |= {"default_headers": headers, "allow_http": address.scheme == "http"}
        url = f"{address.scheme}://{address.host}/{address.path}?{address.query}".rstrip("?")
        return stores.HTTPStore(url, **common, **flat)

    if address.scheme == "gs":
        flat |= _google_token(flat.pop("token", "google_default"))
    elif user:
        flat = {"key": user, "secret": password} | flat
    flat.pop("use_ssl", None)  # the endpoint's scheme says the same
    flat = {_FSSPEC_NAMES.get(key, key): value for key, value in flat.items()}
    endpoints: list[str] = []
    if address.scheme == "s3":
        flat = _with_aws_defaults(flat)
        endpoints = [value for name, value in os.environ.items() if name.startswith("AWS_ENDPOINT")]
    endpoints = [str(value) for key, value in flat.items() if "endpoint" in key] or endpoints
    if any(endpoint.startswith("http://") for endpoint in endpoints):
        client.setdefault("allow_http", True)
    if address.scheme == "s3":
        return stores.S3Store(address.host, **common, **flat)
    if "endpoint" in flat:
        flat["base_url"] = flat.pop("endpoint")
    return stores.GCSStore(address.host, **common, **flat)


def _with_aws_defaults(options: dict[str, Any]) -> dict[str, Any]:
    given = {key.removeprefix("aws_"): value for key, value in options.items()}
    given = {_FSSPEC_NAMES.get(key, key): value for key, value in given.items()}
    anonymous = given.get("skip_signature", os.environ.get("AWS_SKIP_SIGNATURE"))
    is_signed_in = "access_key_id" in given or "credential_provider" in given
    needs_keys = not is_signed_in and str(anonymous).lower() not in ("true", "1")
    defaults: dict[str, Any] = _from_profile(given.get("profile"), needs_keys)
    if os.environ.get("AWS_REGION"):  # obstore's own variables go before a profile
        defaults.pop("region", None)
    if os.environ.get("AWS_ENDPOINT"):
        defaults.pop("endpoint", None)
    if "endpoint" in given and os.environ.get("AWS_ENDPOINT_URL_S3"):  # which obstore prefers
        defaults["aws_endpoint_url_s3"] = given["endpoint"]
    # Files are deleted one by one, and some stores lack the request for many at once.
    defaults["disable_bulk_delete"] = True
    kept = {key: value for key, value in options.items() if key != "profile"}
    return kept | {key: value for key, value in defaults.items() if key not in given}


def _from_profile(profile: str | None, needs_keys: bool) -> dict[str, Any]:
    """The endpoint, region and keys that the AWS command line would use on this machine."""
    with importing("boto3", "Reading s3:// URLs", "cloud"):
        import boto3
        from botocore import UNSIGNED, config, exceptions, session
        from obstore.auth.boto3 import Boto3CredentialProvider

    try:
        aws, found = session.Session(profile=profile), dict[str, Any]()
        make_client = partial(boto3.Session(botocore_session=aws).client, "s3")
        unsigned = partial(config.Config, signature_version=UNSIGNED)
        stated, amazons = (
            make_client(config=unsigned(ignore_configured_endpoint_urls=ignore)).meta.endpoint_url
            for ignore in (None, True)
        )
        if stated != amazons:
            found["endpoint"] = stated
        # The default profile's region says nothing of a bucket that it does not sign for.
        if (needs_keys or aws.profile) and (region := aws.get_config_variable("region")):
            found["region"] = region
        if needs_keys:
            if aws.get_credentials() is None:
                raise exceptions.NoCredentialsError
            found["credential_provider"] = Boto3CredentialProvider(aws, ttl=_KEYS_KEPT)
            found["credential_provider"]()  # so that an expired sign-in is refused, not retried
        return found
    except (exceptions.ProfileNotFound, exceptions.ConfigParseError) as error:
        cause = str(error)
    except (exceptions.BotoCoreError, exceptions.ClientError) as error:
        cause = type(error).__name__
    # Outside the handler, because the exceptions that hang on boto3's may quote a key.
    raise InputError(
        f"Signing in to S3 failed: {cause}. Check the profile with `aws sts get-caller-identity` "
        "on every machine that reads the data, or for public data give anon."
    )


def _google_token(token: Any) -> dict[str, Any]:
    """gcsfs takes a mode, a service account or the path of one, all as `token`."""
    if isinstance(token, dict):
        return {"service_account_key": json.dumps(token)}
    if token == "anon":
        return {"skip_signature": True}
    return {} if token in ("google_default", "cloud") else {"application_credentials": str(token)}
