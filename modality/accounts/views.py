from django.contrib.auth import views
from django.contrib.messages.views import SuccessMessageMixin


class PasswordChangeView(SuccessMessageMixin, views.PasswordChangeView):
    template_name = "accounts/password_change.html"
    success_url = "/"
    success_message = "Your password has been changed."
