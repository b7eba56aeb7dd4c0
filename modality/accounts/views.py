from django.contrib.auth import views
from django.contrib.auth.forms import PasswordChangeForm
from django.contrib.messages.views import SuccessMessageMixin


class PasswordChangeView(SuccessMessageMixin[PasswordChangeForm], views.PasswordChangeView):
    template_name = "accounts/password_change.html"
    success_url = "/"
    success_message = "Your password has been changed."
