import java.lang.instrument.Instrumentation;
import java.lang.reflect.Field;
import java.net.InetAddress;
import java.util.Map;
import java.util.Set;

/**
 * A Java agent that makes a server which names no address listen on loopback.
 *
 * <p>Beam's gRPC servers, in the job server and in each TaskManager, ask for no password and have no
 * option for their address. They take the JDK's "any address", so that is what this replaces. On a
 * JDK that keeps it elsewhere the JVM does not start, rather than listen on every interface.
 */
public final class LoopbackOnly {
  private LoopbackOnly() {}

  /** For {@code java -javaagent:loopback.jar}. */
  public static void premain(String arguments, Instrumentation jvm) throws Exception {
    Map<String, Set<Module>> opened = Map.of("java.net", Set.of(LoopbackOnly.class.getModule()));
    jvm.redefineModule(InetAddress.class.getModule(), Set.of(), Map.of(), opened, Set.of(), Map.of());
    Object addresses = field(InetAddress.class, "impl").get(null);
    field(addresses.getClass(), "anyLocalAddress").set(addresses, InetAddress.getLoopbackAddress());
  }

  /** For {@code java -jar job-server.jar}. */
  public static void agentmain(String arguments, Instrumentation jvm) throws Exception {
    premain(arguments, jvm);
  }

  private static Field field(Class<?> owner, String name) throws NoSuchFieldException {
    Field field = owner.getDeclaredField(name);
    field.setAccessible(true);
    return field;
  }
}
