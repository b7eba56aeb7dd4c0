from django.urls import path

from modality.studies import views

urlpatterns = [path("viewer/<path:uid>", views.viewer, name="viewer")]
