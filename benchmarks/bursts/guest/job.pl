#!/usr/bin/perl
# job.pl MIB: takes a job from spool/MIB, stays small for a while, grows to MIB, works, and records
# "KiB-held started grown ended". A job's name is "NUMBER-SECONDS_SMALL-SECONDS_GROWN".
my $size = shift;

sub now { open my $file, "<", "/proc/uptime"; (split " ", <$file>)[0] }
sub pause { select undef, undef, undef, shift }

my $started = now;
opendir my $spool, "spool/$size" or die "spool/$size: $!";
for my $job (sort grep !/^\./, readdir $spool) {
    unlink "spool/$size/$job" or next;
    my (undef, $small, $work) = split /-/, $job;

    # As under qagent, so that in every row the kernel kills jobs and not the VM's services.
    open my $score, ">", "/proc/self/oom_score_adj";
    syswrite $score, 500;

    pause $small;
    vec(my $held, $size << 20, 8) = 1;
    my $grown = now;
    pause $work;
    open my $status, "<", "/proc/self/status";
    my ($kib) = map /^RssAnon:\s+(\d+)/, <$status>;
    open my $records, ">>", "records" or die "records: $!";
    syswrite $records, "$kib $started $grown " . now() . "\n";
    last;
}
