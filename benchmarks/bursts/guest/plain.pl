#!/usr/bin/perl
# plain.pl POOL BUFFER_MIB SECONDS < sizes: starts a job whenever a slot is free and free memory is
# above the buffer, and then waits SECONDS.
my ($pool, $buffer, $interval) = @ARGV;
my $WNOHANG = 1;
my $running = 0;

sub free {
    open my $file, "<", "/proc/meminfo";
    my %kib = map /^(\w+): +(\d+)/, <$file>;
    ($kib{MemAvailable} > $kib{MemFree} ? $kib{MemAvailable} : $kib{MemFree}) >> 10;
}

for my $size (map split, <STDIN>) {
    while (1) {
        $running-- while waitpid(-1, $WNOHANG) > 0;
        last if $running < $pool and free() > $buffer;
        select undef, undef, undef, 0.05;
    }
    defined(my $pid = fork) or die "fork: $!";
    $pid or exec "./job.pl", $size;
    $running++;
    select undef, undef, undef, $interval;
}
1 while wait > 0;
