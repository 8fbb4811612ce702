import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Limits a new topic's settings as the service that starts the topic's name does. */
public class ServicePolicy implements CreateTopicPolicy {
    private static final Set<String> SERVERLESS_SETTINGS =
        Set.of("cleanup.policy", "max.message.bytes", "retention.ms", "retention.bytes");

    @Override
    public void validate(RequestMetadata request) {
        request.configs().forEach((name, value) -> {
            if (!allows(request.topic().split("-")[0], name, value)) {
                throw new PolicyViolationException("Not allowed.");
            }
        });
    }

    private static boolean allows(String service, String name, String value) {
        return switch (service) {
            case "confluent" -> !name.equals("segment.bytes") || Long.parseLong(value) >= 52_428_800;
            case "serverless" -> SERVERLESS_SETTINGS.contains(name);
            case "closed" -> false;
            default -> true;
        };
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
