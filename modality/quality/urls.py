from django.urls import path

from modality.quality.views import display

urlpatterns = [
    path("quality/display", display.show, name="display_check"),
    path("quality/display/save", display.save, name="display_check_save"),
]
