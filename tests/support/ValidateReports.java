import com.pixelmed.validate.DicomSRValidator;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.reflect.Field;
import javax.xml.transform.Transformer;
import javax.xml.transform.stream.StreamSource;

/** Reads a path a line, and prints PixelMed's findings on each, then a line with a form feed. */
class ValidateReports {
    public static void main(String[] none) throws Exception {
        DicomSRValidator templates = new DicomSRValidator();
        nameTheCodeTables(templates);
        BufferedReader paths = new BufferedReader(new InputStreamReader(System.in));
        for (String path; (path = paths.readLine()) != null; ) {
            System.out.println(templates.validate(path) + "\n\f");
        }
    }

    /** Java parses a document that has no name again at each use: here, for every code. */
    static void nameTheCodeTables(DicomSRValidator templates) throws Exception {
        Field firstPass = DicomSRValidator.class.getDeclaredField("transformerPass1");
        firstPass.setAccessible(true);
        ((Transformer) firstPass.get(templates)).setURIResolver((name, base) ->
            new StreamSource(DicomSRValidator.class.getResourceAsStream(name), name));
    }
}
