"""Keys and certificates made for one test run."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from modality.dicom.net.tls import Credentials


class Identity(NamedTuple):
    certificate: Path
    key: Path

    def trusting(self, *others):
        trusted = "".join(other.certificate.read_text() for other in others)
        return Credentials(self.certificate.read_text(), self.key.read_text(), trusted)


def openssl(*arguments):
    program = shutil.which("openssl") or pytest.skip("openssl is not installed")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)


def identity(folder, name, *, issuer=None, host="IP:127.0.0.1", expired=False):
    made = Identity(folder / f"{name}.crt", folder / f"{name}.key")
    request = folder / f"{name}.csr"
    openssl(
        *("req", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}", "-keyout", made.key),
        *("-addext", f"subjectAltName={host}", "-out", request),
        *(() if issuer else ("-addext", "basicConstraints=CA:TRUE")),
    )
    signer = ("-CA", issuer.certificate, "-CAkey", issuer.key) if issuer else ("-key", made.key)
    openssl(
        *("x509", "-req", "-in", request, "-copy_extensions", "copy", *signer),
        *("-days", 0 if expired else 2, "-out", made.certificate),
    )
    return made
