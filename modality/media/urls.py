from django.urls import path

from modality.media import views

urlpatterns = [path("import", views.imports, name="imports")]
