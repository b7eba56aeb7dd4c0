import com.pixelmed.validate.DicomSRValidator;

/** Prints PixelMed's findings on each file, ending each file's with a form feed. */
class ValidateReports {
    public static void main(String[] paths) throws Exception {
        DicomSRValidator templates = new DicomSRValidator();
        for (String path : paths) System.out.print(templates.validate(path) + "\f");
    }
}
