import java.io.BufferedReader;
import java.io.File;
import java.io.InputStreamReader;
import java.util.HashMap;
import java.util.Map;
import org.apache.flink.api.common.JobID;
import org.apache.flink.client.program.PackagedProgram;
import org.apache.flink.client.program.PackagedProgramUtils;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.runtime.jobgraph.JobGraph;
import org.apache.flink.runtime.jobgraph.SavepointRestoreSettings;
import org.apache.flink.runtime.jobmaster.JobResult;
import org.apache.flink.runtime.minicluster.MiniCluster;
import org.apache.flink.runtime.minicluster.MiniClusterConfiguration;

/**
 * A Flink mini-cluster on loopback, which runs one jar's main class as `flink run` does. Each line of input is `run
 * PARALLELISM [SAVEPOINT]`, `stop FOLDER` or `cancel`. The output has the job's own lines, `savepoint PATH`, and `ended
 * STATE CAUSES`.
 */
public final class JarRunner {
  public static void main(String[] args) throws Exception {
    Map<String, String> settings = new HashMap<>(Map.of("rest.bind-port", "0", "heartbeat.timeout", "10 min", "pekko.ask.timeout", "5 min"));
    for (String key : "rest.address rest.bind-address jobmanager.bind-host taskmanager.bind-host taskmanager.host".split(" ")) {
      settings.put(key, "127.0.0.1");
    }
    MiniClusterConfiguration.Builder builder = new MiniClusterConfiguration.Builder().setCommonBindAddress("127.0.0.1");
    MiniCluster cluster = new MiniCluster(builder.setConfiguration(Configuration.fromMap(settings)).setNumSlotsPerTaskManager(4).build());
    cluster.start();

    JobID job = null;
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      String[] words = line.split(" ", 3);
      if (words[0].equals("run")) job = run(cluster, new File(args[0]), words);
      else if (words[0].equals("cancel")) cluster.cancelJob(job).get();
      else {
        cluster.stopWithSavepoint(job, line.substring("stop ".length()), false, SavepointFormatType.CANONICAL)
            .whenComplete((path, failure) -> System.out.println("savepoint " + (failure == null ? path : failure)));
      }
    }
    System.exit(0);
  }

  private static JobID run(MiniCluster cluster, File jar, String[] words) throws Exception {
    PackagedProgram.Builder program = PackagedProgram.newBuilder().setJarFile(jar);
    if (words.length > 2) program.setSavepointRestoreSettings(SavepointRestoreSettings.forPath(words[2]));
    // A type that Flink could serialize only by Kryo is an error.
    Configuration settings = Configuration.fromMap(Map.of("pipeline.generic-types", "false"));
    JobGraph graph = PackagedProgramUtils.createJobGraph(program.build(), settings, Integer.parseInt(words[1]), false);
    cluster.submitJob(graph).get();
    cluster.requestJobResult(graph.getJobID()).thenAccept(JarRunner::printEnd);
    return graph.getJobID();
  }

  private static void printEnd(JobResult result) {
    StringBuilder line = new StringBuilder("ended " + result.getApplicationStatus());
    for (Throwable cause = result.getSerializedThrowable().orElse(null); cause != null; cause = cause.getCause()) {
      line.append(' ').append(cause);
    }
    System.out.println(line.toString().replace('\n', ' '));
  }
}
