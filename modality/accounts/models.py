"""People and scripts, their roles, and their API tokens."""

import re
from typing import Any, ClassVar

from django.contrib.auth.models import AbstractUser
from django.contrib.auth.models import UserManager as DjangoUserManager
from django.db import models
from django.db.models import Q

PERSON_NAME_LENGTH = 64
TOKEN_NAME_LENGTH = 100


class Role(models.TextChoices):
    """Each role may do all that the ones before it may."""

    VIEWER = "viewer", "Viewer"
    TECHNOLOGIST = "technologist", "Technologist"
    ADMIN = "admin", "Administrator"


class UserManager(DjangoUserManager["User"]):
    use_in_migrations = False

    def create_superuser(
        self, username: str, email: str | None = None, password: str | None = None, **fields: Any
    ) -> "User":
        return self.create_user(username, email, password, **{**fields, "role": Role.ADMIN})


class User(AbstractUser):
    role = models.CharField(
        max_length=16,
        choices=Role,
        default=Role.VIEWER,
        help_text="A viewer reads, a technologist also runs exams and sends, "
        "an administrator also configures the console.",
    )

    objects: ClassVar[UserManager] = UserManager()

    class Meta:
        ordering = ["username"]
        constraints = [
            models.CheckConstraint(
                name="only_the_admin_role_opens_the_admin",
                condition=Q(role=Role.ADMIN, is_staff=True, is_superuser=True)
                | (~Q(role=Role.ADMIN) & Q(is_staff=False, is_superuser=False)),
            )
        ]

    def save(self, *args: Any, **options: Any) -> None:
        self._follow_role()
        if "role" in (fields := options.get("update_fields") or ()):
            options["update_fields"] = {*fields, "is_staff", "is_superuser"}
        super().save(*args, **options)

    def clean(self) -> None:
        super().clean()
        self._follow_role()

    def _follow_role(self) -> None:
        self.is_staff = self.is_superuser = self.role == Role.ADMIN

    def has_role(self, role: str) -> bool:
        """Whether the account is active and has this role or a higher one."""
        return self.is_active and Role.values.index(self.role) >= Role.values.index(role)

    @property
    def can_operate(self) -> bool:
        return self.has_role(Role.TECHNOLOGIST)

    @property
    def person_name(self) -> str:
        """The DICOM person name, as written into Operators' Name."""
        family, given = _name_component(self.last_name), _name_component(self.first_name)
        name = f"{family}^{given}" if family or given else _name_component(self.username)
        return name[:PERSON_NAME_LENGTH].rstrip("^ ")


def _name_component(text: str) -> str:
    """The text without the delimiters and control characters that a PN component cannot hold."""
    return " ".join(re.sub(r"[\^=\\\x00-\x1f\x7f-\x9f]", " ", text).split())


class Token(models.Model):
    """Lets a script act as its user. Only the digest of the secret is kept."""

    name = models.CharField(max_length=TOKEN_NAME_LENGTH, help_text="What uses this token.")
    user = models.ForeignKey(
        User,
        on_delete=models.CASCADE,
        related_name="tokens",
        help_text="The token acts as this user, with this user's role.",
    )
    digest = models.CharField(max_length=64, unique=True, editable=False)
    created_at = models.DateTimeField("created", auto_now_add=True)
    last_used_at = models.DateTimeField("last used", null=True, editable=False)
    revoked_at = models.DateTimeField("revoked", null=True, editable=False)

    # Set only on the instance that has just been made.
    secret = ""

    class Meta:
        ordering = ["-id"]
        verbose_name = "API token"

    def __str__(self) -> str:
        return self.name
