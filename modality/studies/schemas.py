from datetime import date

from ninja import Schema


class PatientOut(Schema):
    name: str
    id: str
    issuer: str
    birth_date: date | None
    sex: str
